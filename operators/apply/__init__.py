"""Apply Transform: put static rotation, scale and shear into the data."""
