"""What the stages and the fits share: energies, preconditioned descent, untangling and IPOPT."""
