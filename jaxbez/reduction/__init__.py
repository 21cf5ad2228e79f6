"""The paper's degree reduction: end conditions, tables, Phase A and Phase B. All pure."""
