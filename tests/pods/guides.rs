//! Each guide in the docs, on real pods.
