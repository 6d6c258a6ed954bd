"""What a user describes: frozen dataclasses, file reading and validation."""
