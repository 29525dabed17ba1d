A file of the user's, with the name of a result.
