"""The file formats that hold a graph. `registry` lists them."""
