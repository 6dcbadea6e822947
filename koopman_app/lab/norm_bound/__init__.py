"""Designs under the paper's bound, c_x |z| + c_u |u| on the norm of the residual."""
