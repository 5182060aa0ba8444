"""From block wireframes to patches on a solid's faces, and the choice among them."""
