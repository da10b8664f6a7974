"""Reading the matrices of targets over time, and measuring how far their points move."""
