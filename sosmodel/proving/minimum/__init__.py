"""The searches behind `minimize`: a low point, and a proved bound that comes up to it."""
