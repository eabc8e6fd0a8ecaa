"""Reading data sets from users' files. Nothing here knows of estimators."""
