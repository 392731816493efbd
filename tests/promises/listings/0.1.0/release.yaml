commit: db540b0
version: 0.1.0
