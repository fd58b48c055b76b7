"""What a radio puts on the air, and what the law allows there."""
