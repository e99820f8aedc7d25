"""Public data sets as they are downloaded: recordings that are spread over several files."""
