"""Each kind of input, behind the protocol in `base`. `reading` decides which kind a file is."""
