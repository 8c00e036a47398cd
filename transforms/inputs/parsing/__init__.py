"""Tables, arrays, text and times, as people and programs save them."""
