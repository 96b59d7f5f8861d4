"""The live page: a board holds what it shows, and a server on a thread hands that out."""
