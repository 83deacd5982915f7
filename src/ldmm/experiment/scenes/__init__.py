"""Complete cubes that serve as the truth: finding, fetching, cropping and scaling them."""
