"""The command line and the bridges to PENSDP programs and CVXPY."""
