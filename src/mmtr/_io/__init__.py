"""Reading studies from users' files, and writing estimates for other programs.

Nothing here knows of estimators or of the command. Each folder imports only those
listed before it, and the modules beside them:

- `tables/`: an open file, seen as named columns or arrays.
- `formats/`: a parser for each file format.
- `study/`: from open files to X, y, groups and the rest.
- `export/`: a fit's estimates, as a file.
- `python/`: `mmtr.read`, and its keywords.
"""
