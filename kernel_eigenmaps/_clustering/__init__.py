"""What only a clustering needs: keeping tiny groups from its coordinates, and finding labels."""
