"""What is measured and computed. Nothing here opens a file or prints."""
