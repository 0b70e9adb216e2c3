"""Jobs: generators that ask for points, and the ways to combine them."""
