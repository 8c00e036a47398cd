"""What a folder holds: its files, what each is for, and which belong together."""
