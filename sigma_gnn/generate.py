"""`sigma-gnn generate`: write a generated graph shaped like a well-known one."""



SHAPE_NAMES = ("reddit", "products", "twitch", "demo")
