"""The recipe, as strict models."""
