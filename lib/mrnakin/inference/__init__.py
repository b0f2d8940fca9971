"""From measured counts to promoter models."""
