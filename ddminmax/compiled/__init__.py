"""The numba side: linear algebra, the certificate, pricing and the interior-point method."""
