"""What a bank says, for people."""
