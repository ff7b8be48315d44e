"""What only least squares needs: its augmented system, a sketch, and bounds."""
