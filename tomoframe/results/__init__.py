"""Results and studies in their folders, and exports from them."""
