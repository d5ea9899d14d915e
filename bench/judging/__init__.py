"""What a backend's claims are worth."""
