"""Making given splines conform: finding their interfaces, welding them, closing seams, and padding."""
