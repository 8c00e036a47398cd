"""A really trained model, the PhysNet of the open-rppg package, beside `fused`."""
