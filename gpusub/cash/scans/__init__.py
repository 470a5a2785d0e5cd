"""The default fit of a 3D scan: planes by region growing."""
