"""What levysim keeps on disk: tables, records and checkpoints, and the folders that hold them."""
