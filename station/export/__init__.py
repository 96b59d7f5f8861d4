"""Tables for firmware and other tools: one file for each format."""
