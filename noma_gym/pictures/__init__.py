"""One drawing of an allocation, as a figure or as text. Matplotlib loads only to draw."""
