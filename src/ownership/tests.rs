mod assigning;
mod holding;
mod sample;
mod simulation;
mod storing;
