"""From floats to exact evidence. All of it may guess and fail, and none of it decides."""
