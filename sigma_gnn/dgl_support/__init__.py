"""DGL's container format, read and written without DGL; and importing and patching DGL itself."""
