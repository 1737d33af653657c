"""Filter taps as design tools and people save them."""
