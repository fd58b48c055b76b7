"""What an emulated board has beside its processor, its radio and its sensor."""
