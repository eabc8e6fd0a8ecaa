HOW_TO_GET = ""


def load_faces(a, b): ...
