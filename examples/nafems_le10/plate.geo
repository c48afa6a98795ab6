// A quarter of a thick elliptic ring, in metres. Its halves meet at z = 0, so that the supported line is in the mesh.
Point(1) = {0, 0, 0};
Point(2) = {2, 0, 0}; Point(3) = {3.25, 0, 0}; Point(4) = {0, 2.75, 0}; Point(5) = {0, 1, 0};
Line(1) = {2, 3}; Ellipse(2) = {3, 1, 3, 4}; Line(3) = {4, 5}; Ellipse(4) = {5, 1, 2, 2};
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
Transfinite Curve{-3} = 6 Using Progression 1.1;
Transfinite Curve{1} = 6 Using Progression 1.4;
Transfinite Curve{2} = 9 Using Progression 1.15;
Transfinite Curve{-4} = 9 Using Progression 1.3;
Transfinite Surface{1};
Recombine Surface{1};
up[] = Extrude{0, 0, 0.3}{Surface{1}; Layers{{1, 1, 1}, {0.5, 0.83, 1}}; Recombine;};
down[] = Extrude{0, 0, -0.3}{Surface{1}; Layers{{1, 1, 1}, {0.5, 0.83, 1}}; Recombine;};

Physical Volume("plate") = {up[1], down[1]};
Physical Surface("top") = {up[0]};
Physical Surface("y_symmetry") = {up[2], down[2]};
Physical Surface("outer") = {up[3], down[3]};
Physical Surface("x_symmetry") = {up[4], down[4]};
Physical Curve("midline") = {2};
