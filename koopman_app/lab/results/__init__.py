"""What a design gives back, its stored form, and checking it again."""
