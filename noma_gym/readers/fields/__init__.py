"""What a column or a JSON field means, and how its values are parsed."""
