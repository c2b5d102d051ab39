"""What any long computation needs: errors, threads, MPI, memory, progress and text."""
