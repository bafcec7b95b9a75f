"""Plain typed records of what an analysis found. They hold no model, compute nothing and display nothing."""
