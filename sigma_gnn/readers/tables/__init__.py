"""Tables and arrays read in chunks, from text, Parquet, npy or npz."""
