"""From a recipe and a bench to a checked, ordered list of captures. No instrument is opened."""
