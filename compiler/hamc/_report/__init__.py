"""`hamc report`: what the other commands find, as one article."""
