// Five eighths of the unit disc.
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {0, 1, 0}; Point(4) = {-Sqrt(0.5), -Sqrt(0.5), 0};
Line(1) = {1, 2}; Circle(2) = {2, 1, 3}; Circle(3) = {3, 1, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};

Physical Surface("sector") = {1};
Physical Curve("held") = {1};
Physical Curve("free") = {2, 3, 4};
