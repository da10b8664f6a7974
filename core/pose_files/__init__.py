"""Reading and writing files of poses."""
