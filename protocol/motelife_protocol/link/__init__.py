"""What travels on the air: packets, their tags, and the blocks of readings in them."""
