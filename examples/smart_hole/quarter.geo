// A quarter of a square plate with a hole: 32 cells around it, and 16 outward that grow geometrically.
// Add "Recombine Surface{1, 2};" for quadrilaterals.
side = 5; d = Sqrt(0.5);
Point(1) = {0, 0, 0};
Point(2) = {1, 0, 0}; Point(3) = {d, d, 0}; Point(4) = {0, 1, 0};
Point(5) = {side, 0, 0}; Point(6) = {side, side, 0}; Point(7) = {0, side, 0};
Circle(1) = {2, 1, 3}; Circle(2) = {3, 1, 4}; Line(3) = {5, 6}; Line(4) = {6, 7};
Line(5) = {2, 5}; Line(6) = {3, 6}; Line(7) = {4, 7};
Curve Loop(1) = {5, 3, -6, -1}; Plane Surface(1) = {1};
Curve Loop(2) = {6, 4, -7, -2}; Plane Surface(2) = {2};
Transfinite Curve{1:4} = 17;
Transfinite Curve{5, 7} = 17 Using Progression side^(1 / 16);
Transfinite Curve{6} = 17 Using Progression (side / d)^(1 / 16);
Transfinite Surface{1, 2};

Physical Surface("plate") = {1, 2};
Physical Curve("hole") = {1, 2};
Physical Curve("outer") = {3, 4};
Physical Curve("bottom") = {5};
Physical Curve("left") = {7};
