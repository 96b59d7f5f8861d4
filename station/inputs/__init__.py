"""Reading what people write: recipes, bench files, manifests and tables."""
