"""The paper's model. Read `sampling`, `rates`, `constraints` and `power`, in that order."""
